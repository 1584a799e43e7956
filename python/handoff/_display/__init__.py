"""Text, HTML, SVG and plots. They draw plain records, so every other part may use them."""
