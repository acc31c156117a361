/*
 * An NBD export as an end. The caller passes a connected socket, and runs the server with their own
 * rights, so the daemon never reads an image's format.
 */
#pragma once

#include "../end_ops.h"

extern const struct end_ops export_ops;
