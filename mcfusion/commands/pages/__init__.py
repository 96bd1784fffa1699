"""`mcfusion html`: the stored notebooks, their solutions and the manual as a book that needs no network."""
