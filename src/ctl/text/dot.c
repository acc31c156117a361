#include "dot.h"

#include <stdio.h>
#include <string.h>

void dot_begin(const char *kind)
{
    printf("%s reachd {\n"
           "  graph [rankdir=LR, fontname=Helvetica, style=rounded, color=gray60];\n"
           "  node [shape=box, style=\"rounded,filled\", fillcolor=gray96, fontname=Helvetica];\n"
           "  edge [fontname=Helvetica, fontsize=11];\n",
           kind);
}

void dot_text(const char *text)
{
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            putchar('\\');
        if (*text == '&')
            fputs("&amp;", stdout);
        else
            putchar(*text);
    }
}

const char *dot_edge_style(const char *word)
{
    if (strcmp(word, "fast") == 0)
        return "color=forestgreen, fontcolor=forestgreen, penwidth=2.5";
    if (strcmp(word, "device") == 0 || strcmp(word, "reachable") == 0)
        return "color=steelblue, fontcolor=steelblue";
    return "color=darkorange3, fontcolor=darkorange3, style=dashed";
}
