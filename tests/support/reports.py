"""Reading a report as its reader would."""

from lxml import html


def words(element):
    return " ".join(" ".join(element.itertext()).split())


class Report:
    def __init__(self, page):
        self.root = html.fromstring(page)
        self.text = words(self.root.body)
        self.judgement = words(self.root.find_class("judgement")[0])
        self.events = [words(heading) for heading in self.root.iter("h3")]

    def table(self, heading):
        """Its rows, each by its column headings."""
        head, *rows = self.root.xpath("//section[h2=$name]/table//tr", name=heading)
        return [dict(zip(map(words, head), map(words, row), strict=True)) for row in rows]

    def paths(self, style):
        return self.root.xpath("//path[@class=$style]/@d", style=style)
