"""The asv suite. Each `setup` runs its code once, so that compilation is never timed.

The kernels' cache is named after their source, so one commit's never serves different code.
"""
