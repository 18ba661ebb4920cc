"""The names of a label image's labels, as the XML that TotalSegmentator puts in a NIfTI header."""

import colorsys
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

_GOLDEN = 0.618  # of the circle of hues, which keeps neighbouring labels apart


def label_table(layers: Sequence[Mapping[int, str]]) -> bytes:
    """Return the header's extension, given the name of each label in each layer."""
    root = ElementTree.Element("CaretExtension")
    for index, names in enumerate(layers):
        volume = ElementTree.SubElement(root, "VolumeInformation", Index=str(index))
        table = ElementTree.SubElement(volume, "LabelTable")
        for label, name in names.items():
            red, green, blue = (f"{v:.2f}" for v in colorsys.hsv_to_rgb(label * _GOLDEN % 1, 1, 1))
            entry = ElementTree.SubElement(
                table, "Label", Key=str(label), Red=red, Green=green, Blue=blue, Alpha="1"
            )
            entry.text = "".join(c if c.isprintable() else "?" for c in name)  # as XML demands
        ElementTree.SubElement(volume, "VolumeType").text = "Label"
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))
