"""Works out the titles, header, labels and values of a table. Nothing here knows of bytes."""
