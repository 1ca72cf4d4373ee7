"""Offline HTML reports. A page is built from `page` (blocks of text) and `charts` (figures)."""
