/* Operations for the kinds of end that Linux reads and writes through a descriptor. */
#pragma once

#include "end_ops.h"

/* The status of a read that found nothing. Linux gives ENODATA for a medium error. */
#define IO_PAST_END (-ESPIPE)

/* Fails if the descriptor's owner could not read the end, or write it as a destination. Blocks. */
int descriptor_check_rights(const struct end *end, struct error *error);
/* Exchanges the caller's descriptor for one of our own, and opens one for direct I/O. Blocks. */
void descriptor_reopen(struct end *end);
void descriptor_close(struct end *end);

/* Runs `call` on a helper thread, and finishes `io` with its result. */
void descriptor_call(struct io *io, int (*call)(struct io *io));

/* Entries for `struct end_ops`. descriptor_start() takes neither IO_OFFLOAD nor IO_MAP. */
bool descriptor_access(struct end *end, uint64_t port_id, struct access *out);
int descriptor_check(const struct end *end, uint64_t needed, struct error *error);
void descriptor_start(struct io *io);
enum status_class descriptor_classify(enum io_kind kind, int status);
struct status_text descriptor_describe(int status);
bool descriptor_adapt(struct end *end, enum io_kind kind, int status);
