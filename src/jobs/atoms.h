/* Shared strings: thousands of jobs name the same few things, and equal texts get one address. */
#pragma once

struct atoms {
    void *tree;
};

/* Makes *slot, which is NULL or an atom, stand for `text`. NULL releases it. */
void atom_set(struct atoms *atoms, const char **slot, const char *text);
/* One more reference to an atom, or nothing for NULL. */
void atom_ref(const char *atom);
