/* Recognises operands that were probably meant as something else, and says what to write. */
#pragma once

#include "reachd/base/error.h"

/*
 * Fails with ENOENT and a hint if `word` would be taken for a file, but looks like a slip: one of
 * dd's operands, nsid.N, a size or the like. A word that begins with "./" always passes.
 */
int slip_check(const char *word, struct error *error);
