OFFSET = 0.5


def scaled(events):
    return events.y * events.metadata.get("scale", 1) + OFFSET
