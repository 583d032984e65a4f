"""The world outside the controller: who is where, their channels and their traffic."""
