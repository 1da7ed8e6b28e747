"""What the drivers of software-defined radios share: from captures of samples to readings."""
