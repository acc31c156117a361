#include "export.h"

#include "../descriptor.h"
#include "session.h"
#include "shortcut.h"

#include <stdio.h>
#include <string.h>

struct export_end {
    struct end end;
    struct session *session;
    struct session_facts facts;
};

static struct export_end *export_of(struct end *end)
{
    return container_of(end, struct export_end, end);
}

static bool export_matches(const struct end_request *request, const struct stat *status)
{
    return request->exports && S_ISSOCK(status->st_mode);
}

/* It has no fingerprint: nothing shows that another connection leads to the same bytes. */
static int export_open(struct end *end, const struct stat *status, struct error *error)
{
    struct export_end *own = export_of(end);
    int result = session_open(end->fd, &own->session, &own->facts, error);

    if (result < 0)
        return error_set(error, -result, "%s: %s", end->name, error->message);
    if (end->destination && (own->facts.read_only || !own->facts.can_flush))
        return error_set(error, EROFS, "the destination %s is an export that %s", end->name,
                         own->facts.read_only ? "is read-only" : "cannot be flushed");
    end->kind = END_FILE;
    end->capabilities = END_HAS_TAIL;
    end->device = xasprintf("exports of uid %u", (unsigned)status->st_uid);
    end->identity = xasprintf("export on socket %ju", (uintmax_t)status->st_ino);
    end->size = own->facts.size;
    end->format.block_size = 1;
    return 0;
}

static int export_attach(struct end *end, struct error *error)
{
    return session_attach(export_of(end)->session, end->engine->loop, error);
}

static void export_finish(struct end *end)
{
    session_close(export_of(end)->session);
}

static bool export_access(struct end *end, uint64_t port_id, struct access *out)
{
    const struct session_facts *facts = &export_of(end)->facts;

    descriptor_access(end, port_id, out);
    out->can_map = facts->can_map;
    if (!facts->can_zero)
        out->max_zero = 0;
    return true;
}

/* An export keeps its size for as long as the connection lasts, so there is nothing to confirm. */
static void export_start(struct io *io)
{
    if (io->kind == IO_CONFIRM)
        io_finish_soon(io, 0);
    else if (io->kind != IO_READ || !shortcut_start(io))
        session_start(export_of(io->end)->session, io);
}

static struct status_text export_describe(int status)
{
    if (status == -ENOTCONN)
        return (struct status_text){"its NBD server is gone"};
    if (status == -ETIMEDOUT)
        return (struct status_text){"its NBD server did not answer for a minute"};
    if (status == -EIO)
        return (struct status_text){"the image is corrupt, or its storage failed"};
    return descriptor_describe(status);
}

const struct end_ops export_ops = {
    .size = sizeof(struct export_end),
    .matches = export_matches,
    .open = export_open,
    .attach = export_attach,
    .finish = export_finish,
    .access = export_access,
    .check = descriptor_check,
    .start = export_start,
    .classify = descriptor_classify,
    .describe = export_describe,
    .adapt = descriptor_adapt,
};
