from html.parser import HTMLParser

import pytest


class Page(HTMLParser):
    """What a browser would find in some HTML."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(str(html))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs), []))
        if tag != "meta":
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag

    def handle_data(self, data):
        for _, _, texts in self._open:
            texts.append(data)

    def texts(self, tag):
        return ["".join(texts).strip() for name, _, texts in self.elements if name == tag]

    def values(self, attribute):
        return [attrs[attribute] for _, attrs, _ in self.elements if attribute in attrs]

    def row(self, first_cell):
        cells = self.texts("td")
        return cells[cells.index(first_cell) + 1 :]


@pytest.fixture(scope="session")
def parse():
    return Page
