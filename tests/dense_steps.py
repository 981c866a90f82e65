"""Each solver's step in plain dense NumPy, as its paper states it. Nothing here uses mcbench.

Each generator takes the table with NaN and a start, and yields the estimate of each iteration.
"""

import itertools

import numpy as np
from oracle import soft_threshold
from scipy.linalg import polar, solve_continuous_lyapunov
from scipy.optimize import minimize

inv = np.linalg.inv


def residual(x, estimate):
    return np.nan_to_num(x - estimate)


def leading(z, rank):
    u, d, vt = np.linalg.svd(z)
    return u[:, :rank], d[:rank], vt[:rank].T


def truncated(z, rank):
    u, d, v = leading(z, rank)
    return u * d @ v.T


def scaled_asd(x, a, b):
    seen = ~np.isnan(x)
    while True:
        g = residual(x, a @ b.T) @ b
        d = g @ inv(b.T @ b)
        a = a + np.vdot(g, d) / np.sum((seen * (d @ b.T)) ** 2) * d
        g = residual(x, a @ b.T).T @ a
        d = g @ inv(a.T @ a)
        b = b + np.vdot(g, d) / np.sum((seen * (a @ d.T)) ** 2) * d
        yield a @ b.T


def scaled_gd(x, a, b):
    step = 0.5 / np.mean(~np.isnan(x))
    while True:
        r = residual(x, a @ b.T)
        a, b = a + step * r @ b @ inv(b.T @ b), b + step * r.T @ a @ inv(a.T @ a)
        yield a @ b.T


def lmafit(x, a, b):
    omega = delta = 1
    while True:
        r = residual(x, a @ b.T)
        z = a @ b.T + omega * r
        new_a = np.linalg.qr(z @ b)[0]
        new_b = z.T @ new_a
        q = np.linalg.norm(residual(x, new_a @ new_b.T)) / np.linalg.norm(r)
        if q >= 1:
            omega, delta = 1, 0.1 * max(omega - 1, delta)
            continue
        if q > 0.7:
            delta = max(delta, (omega - 1) / 4)
            omega += delta
        a, b = new_a, new_b
        yield a @ b.T


def projected(z, u, v):
    return u @ u.T @ z + z @ v @ v.T - u @ u.T @ z @ v @ v.T


def moved_by_blocks(z, u, v, new_u, new_v):
    """Move the three blocks of a tangent matrix alone, as LRGeomCG's code does."""
    p, q, new_p, new_q = (side @ side.T for side in (u, v, new_u, new_v))
    out_p, out_q = np.eye(len(u)) - new_p, np.eye(len(v)) - new_q
    moved = new_p @ p @ z @ q @ new_q + out_p @ (z - p @ z) @ new_q + new_p @ (z - z @ q) @ out_q
    return moved * np.vdot(z, z) / np.vdot(moved, moved)


def riemannian_cg(x, a, b):
    seen, estimate, rank, old = ~np.isnan(x), a @ b.T, a.shape[1], None
    while True:
        (u, _, v), r = leading(estimate, rank), residual(x, estimate)
        g = projected(-r, u, v)
        d = -g
        if old:
            old_g, old_d = (moved_by_blocks(z, *old[2:], u, v) for z in old[:2])
            if abs(np.vdot(g, old_g)) < 0.1 * np.vdot(g, g):
                d = -g + max(np.vdot(g, g - old_g) / np.vdot(old[0], old[0]), 0) * old_d
        t = np.vdot(seen * d, r) / np.sum((seen * d) ** 2)
        estimate, old = truncated(estimate + t * d, rank), (g, d, u, v)
        yield estimate


def r3mc(x, u, r, v):
    """R is a full matrix here, and a direction is the list of ξ_U, ξ_R and ξ_V."""
    seen, old = ~np.isnan(x), None

    def metric(xi, eta):
        on_u, on_v = np.vdot(xi[0] @ r, eta[0] @ r), np.vdot(xi[2] @ r.T, eta[2] @ r.T)
        return on_u + np.vdot(xi[1], eta[1]) + on_v

    def plus(xi, t, eta):
        return [first + t * second for first, second in zip(xi, eta, strict=True)]

    def tangent(z, q, p):
        b = solve_continuous_lyapunov(p, p @ (q.T @ z + z.T @ q) @ p)
        return z - q @ b @ inv(p)

    def horizontal(xi):
        """Remove the least-squares fit by the directions that only rotate the factors."""
        xi = [tangent(xi[0], u, r @ r.T), xi[1], tangent(xi[2], v, r.T @ r)]
        pairs = itertools.combinations(np.eye(len(r)), 2)
        skews = [np.outer(i, j) - np.outer(j, i) for i, j in pairs]
        vertical = [[u @ w, -w @ r, 0 * v] for w in skews] + [[0 * u, r @ w, v @ w] for w in skews]
        products = [[metric(first, second) for first in vertical] for second in vertical]
        weights = np.linalg.solve(products, [metric(xi, eta) for eta in vertical])
        for weight, eta in zip(weights, vertical, strict=True):
            xi = plus(xi, -weight, eta)
        return xi

    while True:
        s = residual(x, u @ r @ v.T)
        on_u = tangent(s @ v @ r.T @ inv(r @ r.T), u, r @ r.T)
        on_v = tangent(s.T @ u @ r @ inv(r.T @ r), v, r.T @ r)
        d = g = [on_u, u.T @ s @ v, on_v]
        if old:
            beta = metric(g, plus(g, -1, horizontal(old[0]))) / old[2]
            d = plus(g, max(beta, 0), horizontal(old[1]))
        old = g, d, metric(g, g)
        change = seen * (d[0] @ r @ v.T + u @ d[1] @ v.T + u @ r @ d[2].T)
        u, r, v = plus([u, r, v], np.vdot(change, s) / np.sum(change**2), d)
        u, v = polar(u)[0], polar(v)[0]
        yield u @ r @ v.T


def gauss_newton(x, a, b, alpha=1.0):
    seen, (m, n), rank = ~np.isnan(x), x.shape, a.shape[1]
    while True:
        by_a = np.einsum("ip,jk->ijpk", np.eye(m), b)[seen].reshape(-1, m * rank)
        by_b = np.einsum("jp,ik->ijpk", np.eye(n), a)[seen].reshape(-1, n * rank)
        both = np.linalg.lstsq(np.hstack([by_a, by_b]), (x + alpha * a @ b.T)[seen], 1e-10)[0]
        new_a, new_b = np.split(both.reshape(-1, rank), [m])
        yield truncated(a @ new_b.T + new_a @ b.T - alpha * a @ b.T, rank)
        a, b = (1 - alpha) / 2 * a + new_a, (1 - alpha) / 2 * b + new_b


def matrix_irls(x, rank, decay):
    """Minimise ⟨M, W(M)⟩ over the missing cells, with W as a matrix of order mn."""
    missing, estimate, epsilon = np.isnan(x).ravel(), np.nan_to_num(x), np.inf
    least = 0
    while True:
        yield truncated(estimate, rank)
        u, d, vt = np.linalg.svd(estimate)
        epsilon = max(min(epsilon, d[rank]), least)
        least = epsilon * min(decay, epsilon / d[rank - 1])
        if len(below := d[:rank][d[:rank] <= epsilon * (1 + 1e-6)]):
            least = min(least, below[0])
        left, right = (np.pad(d, (0, size - len(d))).clip(epsilon) for size in x.shape)
        w = np.kron(u / left @ u.T, vt.T / right @ vt)
        cells = np.nan_to_num(x).ravel()
        cells[missing] = -np.linalg.solve(w[missing][:, missing], w[missing] @ cells)
        estimate = cells.reshape(x.shape)


def ais_impute(x, random, lam):
    z = np.nan_to_num(x)
    q = np.linalg.qr(np.linalg.matrix_power(z @ z.T, 5) @ z @ random)[0]
    now = old = q @ q.T @ z
    excess = np.linalg.norm(now) - lam
    count, before = 1, np.inf
    for t in itertools.count(1):
        ahead = now + (count - 1) / (count + 2) * (now - old)
        old, now = now, soft_threshold(ahead + residual(x, ahead), lam + excess * 0.8**t)
        yield now
        value = np.sum(residual(x, now) ** 2) / 2 + lam * np.linalg.norm(now, "nuc")
        count, before = 1 if value > before else count + 1, value


def coordinate_steps(x, e, a, lam, steps):
    seen = ~np.isnan(x)
    for _ in range(steps):
        b = e.T @ a / (lam + seen.T @ a**2)
        a = e @ b / (lam + seen @ b**2)
    return a, b


def ccd(x, a, b, lam):
    a, b = a.copy(), b.copy()
    while True:
        for k in range(a.shape[1]):
            e = residual(x, a @ b.T - np.outer(a[:, k], b[:, k]))
            a[:, k], b[:, k] = coordinate_steps(x, e, a[:, k], lam, 5)
        yield a @ b.T


def searched(x, e, a, b, lam):
    """Return the best pair in the plane of a coordinate step, by a general minimiser."""
    new_a, new_b = coordinate_steps(x, e, a, lam, 3)

    def pair(at):
        return a + at[0] * (new_a - a), b + at[1] * (new_b - b)

    def value(at):
        left, right = pair(at)
        misses = ~np.isnan(x) * (e - np.outer(left, right))
        return np.sum(misses**2) + lam * (left @ left + right @ right)

    return pair(minimize(value, [1, 1], method="BFGS", jac="cs", tol=1e-12).x)


def bm_global(x, lam, orders):
    estimate = np.zeros(x.shape)
    while True:
        z = estimate + residual(x, estimate)
        u, d, v = leading(z, np.count_nonzero(np.linalg.svd(z, compute_uv=False) > lam))
        a, b = u * np.sqrt(d - lam), v * np.sqrt(d - lam)
        yield a @ b.T
        for k in [*orders(len(d)), *orders(len(d))]:
            e = residual(x, a @ b.T - np.outer(a[:, k], b[:, k]))
            a[:, k], b[:, k] = searched(x, e, a[:, k], b[:, k], lam)
        estimate = a @ b.T
