"""The controller's record of each device under the budget."""
