/* The project's other programs, which lie beside reachctl or where `make install` puts them. */
#pragma once

#include "reachd/base/error.h"

/* A path from malloc, or NULL. */
char *program_find(const char *name, struct error *error);
