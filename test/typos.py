"""The ways to mistype a name."""


def slips(name):
    """Return the name with one letter dropped, doubled, changed, or swapped with the next."""
    found = set()
    for i, letter in enumerate(name):
        before, after = name[:i], name[i + 1 :]
        found.add(before + after)
        found.add(before + 2 * letter + after)
        found.add(before + "q" + after)
        found.add(before + after[:1] + letter + after[1:])
    return sorted(found - {name, ""})
