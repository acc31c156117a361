/* Graphviz's language, on standard output. */
#pragma once

/* Prints the opening lines. `kind` is "graph" or "digraph". */
void dot_begin(const char *kind);
/* Prints `text` for use within a quoted string, where it stays text. */
void dot_text(const char *text);
/* The attributes of an edge, for a path or for the word of a characteristic. */
const char *dot_edge_style(const char *word);
