def first(data):
    return {"slope": len(data) / 10}
