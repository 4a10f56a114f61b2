"""The weights with the least variance, and the shots that go with them."""
