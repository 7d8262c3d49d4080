"""What a robot needs to know in order to move: its equilibria, its leans and its limits."""
