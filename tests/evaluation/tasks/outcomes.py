def rates(found, outcome):
    return {method: own[outcome]["rate"] for method, own in found["methods"].items()}
