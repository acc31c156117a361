/* Recognises operands that were probably meant as something else, and says what to write. */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

/*
 * Fails with ENOENT and a hint if `word` would be taken for a file, but looks like a slip: one of
 * dd's operands, nsid.N, a size or the like. A word that begins with "./" always passes.
 */
int slip_check(const char *word, struct error *error);

/*
 * Says what was probably meant by a word that is neither a name of a namespace, nor a file, nor one
 * of `aliases`, a list that ends with NULL.
 */
void slip_explain_unknown(const char *word, bool is_source, const char *const *aliases,
                          struct error *error);
