"""Tables as the docs print them, so that renewing one is a paste."""


def row(*cells) -> None:
    print("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells), flush=True)


def heading(*names) -> None:
    row(*names)
    print("|" + "---|" * len(names), flush=True)
