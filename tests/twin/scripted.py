"""A controller for tests."""

import twin


class Scripted(twin.Controller):
    """Returns the action given for each period, raises it if it is an exception, and keeps what it saw."""

    def __init__(self, actions=None):
        self.actions = actions or {}
        self.seen = []

    def act(self, observation):
        self.seen.append(observation)
        action = self.actions.get(observation.period, twin.Action())
        if isinstance(action, BaseException):
            raise action
        return action
