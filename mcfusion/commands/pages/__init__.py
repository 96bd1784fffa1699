"""`mcfusion html`: the stored notebooks, their solutions and the manual as a book that needs no network."""

from mcfusion.commands.pages.book import export_pages

__all__ = ["export_pages"]
