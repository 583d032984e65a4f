"""The one slot loop: world, observation, controller, decision, evaluation, meter, log."""
