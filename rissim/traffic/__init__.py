"""What users have to receive, and whether their quality of service (QoS) is met."""
