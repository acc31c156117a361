/* A disk image, or another server's export, that a qemu-nbd of our own serves to the daemon. */
#pragma once

#include "../look/sketch.h"
#include "helper.h"
#include "reachd/copy/ranges.h"

struct export_request {
    const char *location; /* a path, HELPER_FILE or an NBD URL */
    int file;             /* for HELPER_FILE */
    const char *format;   /* QEMU's name for it */
    bool writable;
};

/* All fields zero is an export that is not open. */
struct export
{
    struct helper server;
    int socket; /* its socket file, which has no name, so that nobody else can connect */
    struct nbd_handle *own;
    /* Long parts of the disk that the daemon can read straight from the image file. */
    struct range *extents;
    size_t extent_count;
};

/* Starts the server, and does not wait for it. Close the export also if this fails. */
int export_start(struct export *export, const struct export_request *request, struct error *error);
/* Waits for the server, and opens a sketch that lasts no longer than the export. */
int export_open_sketch(struct export *export, struct sketch *sketch, struct error *error);
/* Returns a new connection. Hand it over at once: the server waits only briefly for a greeting. */
int export_connect(const struct export *export, struct error *error);
/* Has a writable image closed in good order. */
int export_finish(struct export *export, struct error *error);
void export_close(struct export *export);
