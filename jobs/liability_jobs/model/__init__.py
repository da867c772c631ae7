"""The data that the steps hand to each other, and the scratch space that holds it."""
