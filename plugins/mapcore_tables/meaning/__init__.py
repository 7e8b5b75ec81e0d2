"""What cells and headings mean: numbers, markers, ages, periods, and words in many languages."""
