"""HTML and SVG as a tree, so that text can never be taken for markup."""

from xml.etree.ElementTree import Element, tostring


def tag(kind: str, /, *children: Element | str, **attributes: str | float) -> Element:
    """`class_` and `text_anchor` stand for `class` and `text-anchor`."""
    element = Element(kind)
    for key, value in attributes.items():
        element.set(key.rstrip("_").replace("_", "-"), value if isinstance(value, str) else f"{round(value, 1):g}")
    for child in children:
        if not isinstance(child, str):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + child
        else:
            element.text = (element.text or "") + child
    return element


def serialise(page: Element) -> str:
    return f"<!doctype html>\n{tostring(page, encoding='unicode', method='html')}\n"
