"""From readings to the state that the law is given."""
