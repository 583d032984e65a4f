"""The controller interface, and the built-in controllers with the policies they are made of."""
