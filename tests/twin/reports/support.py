"""Read a report without a browser."""

import html
import json
import re
from xml.etree import ElementTree

import twin

MARKUP = "</script><b>&lt;$a$%{y}"


class Fragile(twin.Controller):
    def reset(self, scenario, seed):
        self.seed = seed

    def act(self, observation):
        assert self.seed != 1, "not <today>"
        return twin.Action()


def words(path):
    """The text of a report, less its scripts and styles."""
    page = re.sub(r"<(script|style).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def replay_data(path):
    return json.loads(re.search(r'id="frames">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def marks(snapshot, kind):
    """The attributes of each bus, line or road in a snapshot, by its name."""
    return {
        each.get(f"data-{kind}"): each.attrib
        for each in ElementTree.fromstring(snapshot.svg)
        if each.get(f"data-{kind}")
    }


def trace(figure, name):
    """The values of the first trace of a name, less the one that only closes the last step."""
    return list(next(each for each in figure.data if each.name == name).y[:-1])
