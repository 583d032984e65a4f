def first_only(observation):
    return [True, False]
