"""Reads a page's links and forms as a browser would."""

from dataclasses import dataclass, field
from html.parser import HTMLParser

from django.core.files.uploadedfile import SimpleUploadedFile


@dataclass
class PageForm:
    action: str
    method: str
    data: dict = field(default_factory=dict)
    buttons: list = field(default_factory=list)
    files: list = field(default_factory=list)
    options: dict = field(default_factory=dict)


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.links, self.forms = [], []
        self._form = self._select = self._takes_several = self._textarea = None
        self.feed(response.content.decode())

    @property
    def main_form(self):
        """The last that posts: the first is the one that signs out."""
        return [form for form in self.forms if form.method == "post"][-1]

    def handle_starttag(self, tag, attrs):
        attrs, form = dict(attrs), self._form
        name, kind = attrs.get("name"), attrs.get("type", "submit" if tag == "button" else "text")
        if tag == "a" and attrs.get("href"):
            self.links.append(attrs["href"])
        elif tag == "form":
            self._form = PageForm(attrs.get("action") or "", (attrs.get("method") or "get").lower())
            self.forms.append(self._form)
        elif form is None:
            return
        elif tag == "option":
            form.options.setdefault(self._select, []).append(attrs.get("value"))
            if self._takes_several:
                if "selected" in attrs:
                    form.data.setdefault(self._select, []).append(attrs["value"])
            elif "selected" in attrs or form.data.get(self._select) is None:
                form.data[self._select] = attrs.get("value") or ""
        elif kind == "submit":
            form.buttons.append({name: attrs.get("value") or ""} if name else {})
        elif not name:
            return
        elif tag == "select":
            self._select, self._takes_several = name, "multiple" in attrs
        elif tag == "textarea":
            self._textarea, form.data[name] = name, ""
        elif kind == "file":
            form.files.append(name)
        elif kind not in ("radio", "checkbox") or "checked" in attrs:
            form.data[name] = attrs.get("value", "on" if kind == "checkbox" else "")

    def handle_data(self, data):
        if self._textarea:
            self._form.data[self._textarea] += data.removeprefix("\n")

    def handle_endtag(self, tag):
        self._textarea = None
        if tag == "form":
            self._form = None


def submit(client, response, **changes):
    """Fills in the page's form, presses its first button, and follows redirects."""
    form = Page(response).main_form
    url = form.action if form.action.startswith("/") else response.request["PATH_INFO"] + form.action
    return client.post(url, form.data | changes, follow=True)


def upload(name, content):
    return SimpleUploadedFile(name, content)


def text(response):
    return response.content.decode()
