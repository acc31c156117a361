#include "editor.h"

#include "../errand.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct editor {
    const struct copy_spec *spec;
    size_t index;
    struct end *end;
    size_t cursor;
    struct edit edit; /* the one under way */
    struct errand errand;
    uint8_t *read_back;
    struct work work;
    struct editor_result result;
    void (*done)(void *context, const struct editor_result *result);
    void *context;
};

static void start_next(struct editor *editor);

static void finish(struct editor *editor)
{
    editor->done(editor->context, &editor->result);
    free(editor->read_back);
    free(editor);
}

/* Ends the editing if the errand has failed. */
static struct editor *editor_after(struct errand *errand, const struct io *failed)
{
    struct editor *editor = container_of(errand, struct editor, errand);

    if (!failed)
        return editor;
    editor->result.failure = failure_of(failed);
    finish(editor);
    return NULL;
}

static void compared(struct errand *errand, const struct io *failed)
{
    struct editor *editor = editor_after(errand, failed);

    if (!editor)
        return;
    if (memcmp(editor->read_back, editor->edit.data, editor->edit.length) == 0) {
        start_next(editor);
        return;
    }
    if (editor->edit.kind == EDIT_HOLD)
        error_format(&editor->result.error, ESTALE,
                     "the start of %s has changed since it was looked at: clone it again",
                     errand->end->name);
    else
        error_format(&editor->result.error, EIO,
                     "verification failed: %s does not hold what was written at offset %" PRIu64,
                     errand->end->name, errand->offset);
    finish(editor);
}

static void compare_with(struct editor *editor, struct end *end)
{
    editor->read_back = xreallocarray(editor->read_back, editor->edit.length, 1);
    editor->errand = (struct errand){.kind = IO_READ,
                                     .end = end,
                                     .offset = editor->edit.offset,
                                     .length = editor->edit.length,
                                     .into = editor->read_back,
                                     .done = compared};
    errand_start(&editor->errand);
}

static void written(struct errand *errand, const struct io *failed)
{
    struct editor *editor = editor_after(errand, failed);

    if (editor && editor->spec->verify && editor->edit.data)
        compare_with(editor, editor->end);
    else if (editor)
        start_next(editor);
}

/* False if the edit leaves nothing to write. */
static bool start_writing(struct editor *editor)
{
    const struct edit *edit = &editor->edit;
    uint64_t start = edit->offset, end = edit->offset + edit->length;

    if (edit->kind == EDIT_CLEAR)
        start = MAX(
            start, align_up(editor->spec->ranges->destination_end, editor->end->format.block_size));
    if (edit->destination != editor->index || edit->kind == EDIT_SIZE || start >= end)
        return false;
    editor->errand = (struct errand){.kind = edit->data ? IO_WRITE : IO_ZERO,
                                     .end = editor->end,
                                     .offset = start,
                                     .length = end - start,
                                     .from = edit->data,
                                     .done = written};
    errand_start(&editor->errand);
    return true;
}

static void start_next(struct editor *editor)
{
    const struct edits *edits = editor->spec->edits;

    while (edits && edits_next(edits, &editor->cursor, &editor->edit)) {
        if (editor->edit.kind == EDIT_HOLD) {
            compare_with(editor, editor->spec->source);
            return;
        }
        if (start_writing(editor))
            return;
    }
    finish(editor);
}

static void cut_file(struct work *work)
{
    struct editor *editor = container_of(work, struct editor, work);
    uint64_t length = editor->spec->ranges->destination_end;

    if (editor->spec->truncate && end_can(editor->end, END_GROWS) &&
        ftruncate(editor->end->fd, (off_t)length) < 0)
        error_format(&editor->result.error, EIO, "cannot cut %s to %" PRIu64 " bytes: %s",
                     editor->end->name, length, strerror(errno));
}

static void file_cut(struct work *work)
{
    struct editor *editor = container_of(work, struct editor, work);

    (editor->result.error.code ? finish : start_next)(editor);
}

struct editor *editor_start(struct copy *copy, size_t index,
                            void (*done)(void *context, const struct editor_result *result),
                            void *context)
{
    struct editor *editor = xcalloc(1, sizeof(*editor));

    *editor = (struct editor){.spec = &copy->spec,
                              .index = index,
                              .end = copy->spec.destinations[index],
                              .work = {.run = cut_file, .done = file_cut},
                              .done = done,
                              .context = context};
    loop_offload(copy->engine->loop, &editor->work);
    return editor;
}
