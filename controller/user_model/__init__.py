"""The planning model of some periods as one Pyomo model, which a user extends, solves and turns into an action.

Its rows are those that `controller.model` compiles for the built-in planners, written back under the user's names.
"""
