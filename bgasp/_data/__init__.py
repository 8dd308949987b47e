"""The user's runs and boxes of inputs, checked once."""
