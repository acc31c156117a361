#pragma once

#include "reachd/copy/verdicts.h"

/* Frees the file once the writes that were asked for have ended. NULL is allowed. */
void verdict_file_close(struct verdict_file *file);
