#include "reachd/base/textfile.h"

#include "reachd/base/units.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BYTE_ORDER_MARK 0xfeffU
#define REPLACEMENT 0xfffdU
#define DOS_END_OF_FILE 0x1aU
#define SNIFFED_BYTES 4096

struct decoder {
    const uint8_t *next, *end;
    size_t width; /* bytes of a code unit */
    bool big_endian;
};

static size_t bytes_left(const struct decoder *decoder)
{
    return (size_t)(decoder->end - decoder->next);
}

static uint32_t unit_at(const struct decoder *decoder, const uint8_t *bytes)
{
    uint32_t unit = 0;

    for (size_t i = 0; i < decoder->width; i++)
        unit = unit << 8 | bytes[decoder->big_endian ? i : decoder->width - 1 - i];
    return unit;
}

/* Read in the right way, a file begins with the mark, or a good part of it is ASCII. */
static bool encoding_fits(const struct decoder *decoder, bool by_mark)
{
    size_t units = MIN(bytes_left(decoder), SNIFFED_BYTES) / decoder->width;
    size_t ascii = 0;

    if (by_mark)
        return units && unit_at(decoder, decoder->next) == BYTE_ORDER_MARK;
    for (size_t i = 0; i < units; i++) {
        uint32_t unit = unit_at(decoder, decoder->next + i * decoder->width);

        ascii += unit > 0 && unit < 0x80;
    }
    return ascii > units / 4;
}

static struct decoder decoder_for(const uint8_t *bytes, size_t size)
{
    for (int by_mark = 1; by_mark >= 0; by_mark--) {
        for (size_t form = 0; form < 4; form++) {
            struct decoder decoder = {bytes, bytes + size, form < 2 ? 4 : 2, form % 2};

            if (encoding_fits(&decoder, by_mark))
                return decoder;
        }
    }
    return (struct decoder){bytes, bytes + size, 1, false};
}

static uint32_t utf8_finish(struct decoder *decoder, uint32_t lead)
{
    size_t more = 1U + (lead >= 0xe0) + (lead >= 0xf0);
    uint32_t code = lead & (0x3fU >> more);

    if (lead < 0xc2 || lead > 0xf4 || bytes_left(decoder) < more)
        return REPLACEMENT;
    for (size_t i = 0; i < more; i++) {
        if ((decoder->next[i] & 0xc0) != 0x80)
            return REPLACEMENT;
        code = code << 6 | (decoder->next[i] & 0x3fU);
    }
    decoder->next += more;
    bool overlong = more > 1 && code < 1U << (5 * more + 1);
    return overlong ? REPLACEMENT : code;
}

static uint32_t utf16_finish(struct decoder *decoder, uint32_t high)
{
    uint32_t low = bytes_left(decoder) >= 2 ? unit_at(decoder, decoder->next) : 0;

    if ((low & 0xfc00) != 0xdc00)
        return REPLACEMENT;
    decoder->next += 2;
    return 0x10000 + ((high & 0x3ff) << 10 | (low & 0x3ff));
}

static uint32_t decoder_next(struct decoder *decoder)
{
    if (bytes_left(decoder) < decoder->width) {
        decoder->next = decoder->end;
        return REPLACEMENT;
    }

    uint32_t code = unit_at(decoder, decoder->next);
    decoder->next += decoder->width;
    if (decoder->width == 1 && code >= 0x80)
        code = utf8_finish(decoder, code);
    else if (decoder->width == 2 && (code & 0xfc00) == 0xd800)
        code = utf16_finish(decoder, code);
    return code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? REPLACEMENT : code;
}

static char *utf8_put(char *out, uint32_t code)
{
    static const uint8_t leads[] = {0x00, 0xc0, 0xe0, 0xf0};
    unsigned more = 0U + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

    *out++ = (char)(leads[more] | code >> 6 * more);
    while (more-- > 0)
        *out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return out;
}

/* What the character looks like in an editor. */
static uint32_t plain_form(uint32_t code)
{
    if (code == '\r')
        return '\n';
    return code == 0xa0 || code == 0x202f ? ' ' : code;
}

int textfile_decode(const char *name, const void *bytes, size_t size, char **out,
                    struct error *error)
{
    struct decoder decoder = decoder_for(size ? bytes : "", size);
    char *text = xreallocarray(NULL, size + 1, strlen(TEXTFILE_UNDECODABLE));
    char *next = text;
    size_t line = 1, column = 1;
    uint32_t previous = 0;

    while (bytes_left(&decoder)) {
        uint32_t code = decoder_next(&decoder);
        bool skipped = code == BYTE_ORDER_MARK || (code == '\n' && previous == '\r') ||
                       (code == DOS_END_OF_FILE && !bytes_left(&decoder));

        if (code == 0) {
            free(text);
            return error_set(error, EINVAL, "%s:%zu:%zu: a NUL character; this is not a text file",
                             name, line, column);
        }
        previous = code;
        if (skipped)
            continue;
        code = plain_form(code);
        next = utf8_put(next, code);
        line += code == '\n';
        column = code == '\n' ? 1 : column + 1;
    }
    *next = '\0';
    *out = xreallocarray(text, (size_t)(next - text) + 1, 1);
    return 0;
}

int textfile_read_fd(const char *name, int fd, size_t limit, char **out, struct error *error)
{
    char *bytes = NULL;
    size_t size = 0, room = 0;
    ssize_t got;

    do {
        if (size == room) {
            room = MIN(room * 2 + 64 * KIB, limit + 1);
            bytes = xreallocarray(bytes, room, 1);
        }
        got = TEMP_FAILURE_RETRY(read(fd, bytes + size, room - size));
        size += got > 0 ? (size_t)got : 0;
    } while (got > 0 && size <= limit);

    int result;
    if (got < 0)
        result = error_set(error, errno, "%s: %m", name);
    else if (size > limit)
        result = error_set(error, EDQUOT, "%s: the file is larger than the limit of %s", name,
                           size_text(limit).text);
    else
        result = textfile_decode(name, bytes, size, out, error);
    free(bytes);
    return result;
}

int textfile_read(const char *path, size_t limit, char **out, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return error_set(error, errno, "%s: %m", path);

    int result = textfile_read_fd(path, fd, limit, out, error);
    close(fd);
    return result;
}
