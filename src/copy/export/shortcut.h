/* Reads of an export that need not pass through its server. */
#pragma once

#include "../io.h"

/* Starts the read from the image of `io->end`, if one of its extents holds all of it. */
bool shortcut_start(struct io *io);
