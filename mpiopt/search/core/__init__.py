"""The parts that the engines of `auto` share."""
