/* The project's other programs, which lie beside reachctl or where `make install` puts them. */
#pragma once

#include "reachd/base/error.h"

/* Returns the program's path, which the caller frees, or NULL with an error. */
char *program_find(const char *name, struct error *error);
