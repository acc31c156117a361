#include "progress.h"

#include "../text/terminal.h"
#include "job_view.h"
#include "reachd/base/clock.h"
#include "reachd/base/units.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SMOOTHING_SECONDS 2.0
#define MIN_SAMPLE_SECONDS 0.05
#define BAR_MAX 30
#define BAR_MIN 5
#define FIGURES_WIDTH 58 /* so that the bar keeps its length while they change */

static void sample(struct progress *progress, uint64_t bytes)
{
    double now = monotonic_now(), span = now - progress->sampled_at;

    if (progress->sampled_at && bytes >= progress->sampled_bytes) {
        if (span < MIN_SAMPLE_SECONDS)
            return;

        double rate = (double)(bytes - progress->sampled_bytes) / span;
        double weight = progress->rate ? span / (span + SMOOTHING_SECONDS) : 1;
        progress->rate += (rate - progress->rate) * weight;
    }
    progress->sampled_at = now;
    progress->sampled_bytes = bytes;
}

static char *format_figures(const struct progress *progress, json_object *job, uint64_t done)
{
    uint64_t total = get_number(job, "bytes_total");

    if (!text_is(job, "state", "running"))
        return xasprintf("%s%s%s", get_text(job, "state"), get_child(job, "note") ? ": " : "",
                         get_text(job, "note"));
    if (!total)
        return xasprintf("%s so far  %s", size_text(done).text,
                         rate_text((uint64_t)progress->rate).text);
    if (done >= total)
        return xasprintf("%s  flushing", size_text(total).text);
    if (progress->rate < 1)
        return xasprintf("%s of %s", size_text(done).text, size_text(total).text);
    return xasprintf("%s of %s  %s  %s left", size_text(done).text, size_text(total).text,
                     rate_text((uint64_t)progress->rate).text,
                     duration_text(ceil((double)(total - done) / progress->rate)).text);
}

static void draw_bar(size_t width, unsigned percent)
{
    size_t filled = width * percent / 100;

    for (size_t i = 0; i < width; i++)
        print_styled(stderr, i < filled ? STYLE_NOTE : STYLE_DIM, "%s",
                     i < filled ? terminal_glyph("█", "#") : terminal_glyph("░", "-"));
    fputc(' ', stderr);
}

/* Draws as much of `text` as fits: a line that wrapped could not be drawn over. */
static void draw_text(size_t *room, enum style style, const char *text)
{
    size_t length = MIN(strlen(text), *room);

    while (length && (text[length] & 0xc0) == 0x80)
        length--;
    print_styled(stderr, style, "%.*s", (int)length, text);
    *room -= length;
}

void progress_show(struct progress *progress, json_object *job)
{
    uint64_t total = get_number(job, "bytes_total"), verified = get_number(job, "bytes_verified");
    bool verifying = verified && get_number(job, "bytes_done") == total;
    uint64_t done = verifying ? verified : get_number(job, "bytes_done");
    const char *path = verifying ? "verifying" : job_path(job);

    sample(progress, done);

    char *title = xasprintf("job %" PRIu64 " ", get_number(job, "id"));
    char *figures = format_figures(progress, job, done);
    char *middle = xasprintf("%3u%%  %s  ", percent_of(done, total), figures);
    size_t room = terminal_columns(stderr) - 1;

    fputc('\r', stderr);
    draw_text(&room, STYLE_BOLD, title);
    if (room > FIGURES_WIDTH + BAR_MIN) {
        size_t width = MIN(room - FIGURES_WIDTH - 1, BAR_MAX);

        draw_bar(width, percent_of(done, total));
        room -= width + 1;
    }
    draw_text(&room, STYLE_PLAIN, middle);
    if (text_is(job, "state", "running"))
        draw_text(&room, style_of(path), path);
    fputs("\033[K", stderr);
    progress->drawn = true;
    free(middle);
    free(figures);
    free(title);
}

void progress_clear(struct progress *progress)
{
    if (progress->drawn)
        fputs("\r\033[K", stderr);
    progress->drawn = false;
}
