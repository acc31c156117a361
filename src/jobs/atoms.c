#include "atoms.h"

#include "reachd/base/util.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

struct atom {
    size_t references;
    char text[];
};

static int compare_texts(const void *a, const void *b)
{
    return a == b ? 0 : strcmp(a, b);
}

void atom_ref(const char *atom)
{
    if (atom)
        container_of(atom, struct atom, text)->references++;
}

static const char *atom_get(struct atoms *atoms, const char *text)
{
    const char **found = tfind(text, &atoms->tree, compare_texts);

    if (found) {
        atom_ref(*found);
        return *found;
    }

    size_t size = strlen(text) + 1;
    struct atom *atom = xcalloc(1, sizeof(*atom) + size);

    atom->references = 1;
    memcpy(atom->text, text, size);
    if (!tsearch(atom->text, &atoms->tree, compare_texts))
        abort();
    return atom->text;
}

static void atom_put(struct atoms *atoms, const char *text)
{
    struct atom *atom = container_of(text, struct atom, text);

    if (--atom->references)
        return;
    tdelete(text, &atoms->tree, compare_texts);
    free(atom);
}

void atom_set(struct atoms *atoms, const char **slot, const char *text)
{
    const char *old = *slot;

    if (old && text && compare_texts(old, text) == 0)
        return;
    *slot = text ? atom_get(atoms, text) : NULL;
    if (old)
        atom_put(atoms, old);
}
