/* A running task: samples arrive by the clock, in a buffer that overflows if they are not read. */
#include "standin.h"

#include <complex.h>

enum { GROUP_BY_CHANNEL = 0 };

static const double POLL_S = 0.01;

static double monotonic_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* Brings `acquired` up to the present. */
static int advance(Task *task) {
    if (!task->running) return fail(NOT_RUNNING, "The task is not running.");
    for (Input *input = task->inputs; input < task->inputs + task->count; input++)
        if (!find_model(input->device)) return fail(ABORTED, "%s has gone.", input->device);
    double elapsed_s = monotonic_s() - task->start_s;
    const Line *stall = find_line("stall", NULL, NULL);
    if (!stall) task->clock_restarted = false;
    if (task->clock_restarted) stall = NULL;
    if (stall && !task->stalled) {
        task->stall_at = task->read + stall->number[0];
        task->clock_stalled = !strcmp(stall->subject, "clock");
    }
    if (!stall && task->stalled && task->clock_stalled) {
        double missed_s = fmax(0, elapsed_s - task->stall_at / task->true_rate_hz);
        task->start_s += missed_s;
        task->signal_start_s += missed_s;
        elapsed_s -= missed_s;
    }
    task->stalled = stall;
    task->acquired = elapsed_s * task->true_rate_hz;
    if (stall && task->acquired > task->stall_at) task->acquired = task->stall_at;
    if (!task->continuous && task->acquired > task->buffer) task->acquired = task->buffer;
    return OK;
}

static void add_tones(const Task *task, const Input *input, const char *terminal, double sign,
                      double *out, int count) {
    double first_s = task->signal_start_s + task->read / task->true_rate_hz + input->late_s;
    for (const Line *tone = NULL; (tone = find_line("tone", terminal, tone));) {
        double hz = tone->number[0], turns = hz * first_s + tone->number[2] / 360;
        if (hz == 0 && input->ac_coupled) continue;
        double complex phasor = sign * tone->number[1] * cexp(2 * M_PI * I * fmod(turns, 1));
        double complex step = cexp(2 * M_PI * I * hz / task->true_rate_hz);
        for (int i = 0; i < count; i++, phasor *= step) out[i] += cimag(phasor);
    }
}

/* The next `count` samples of an input, as its converter gives them. */
static void convert(const Task *task, const Input *input, double *out, int count) {
    char neutral[2 * NAME];
    snprintf(neutral, sizeof neutral, "%s/neutral", input->device);
    memset(out, 0, count * sizeof *out);
    add_tones(task, input, input->name, 1, out, count);
    if (input->model->neutral && strcasecmp(input->name, neutral))
        add_tones(task, input, neutral, -1, out, count);
    double codes = ldexp(1, input->model->bits - 1);
    double step = input->range * input->model->saturation / codes;
    for (int i = 0; i < count; i++)
        out[i] = step * fmax(-codes, fmin(codes - 1, rint(out[i] / step)));
}

int DAQmxStartTask(Task *task) {
    ENTER();
    CHECK(commit(task));
    const Line *error = find_line("clock", "ppm", NULL);
    task->true_rate_hz = task->rate_hz * (1 + (error ? 1e-6 * error->number[0] : 0));
    struct timespec utc;
    clock_gettime(CLOCK_REALTIME, &utc);
    task->start_s = monotonic_s();
    task->signal_start_s = utc.tv_sec % 1000 + 1e-9 * utc.tv_nsec;
    task->running = true;
    task->clock_restarted = find_line("stall", "clock", NULL);
    if (task->inputs[0].rejects_aliases) journal("rejects_aliases 1\n");
    journal("start %lld.%09ld\n", (long long)utc.tv_sec, utc.tv_nsec);
    if (task->rate_hz > task->max_rate_hz) return ADC_RATE_WARNING;
    for (Input *input = task->inputs; input < task->inputs + task->count; input++)
        if (input->convert_hz > input->model->max_rate_hz) return SETTLING_WARNING;
    return OK;
}

/* On a timeout the available samples are consumed, and are packed without padding. The
 * deadline is checked before the buffer, so a process that wakes from a freeze times out too.
 */
int DAQmxReadAnalogF64(Task *task, int count, double timeout_s, int fill, double *out,
                       uint32_t size, int *read, void *reserved) {
    *read = 0;
    if (fill != GROUP_BY_CHANNEL || count < 0)
        return fail(INVALID_VALUE, "The stand-in reads a given count, grouped by channel.");
    if ((int64_t)count * task->count > size) return fail(ARRAY_TOO_SMALL, "The array is short.");
    double deadline_s = timeout_s < 0 ? INFINITY : monotonic_s() + timeout_s;
    int status;
    for (;;) {
        CHECK(status = enter(__func__));
        CHECK(advance(task));
        int64_t available = task->acquired - task->read;
        if (available > task->buffer) return fail(OVERFLOWED, "Unread samples were overwritten.");
        if (available >= count) break;
        double wait_s = task->stalled ? POLL_S : (count - available) / task->true_rate_hz;
        nanosleep(&(struct timespec){.tv_nsec = 1e9 * fmin(wait_s, POLL_S)}, NULL);
        if (monotonic_s() > deadline_s) {
            count = available;
            status = fail(TIMED_OUT, "The samples did not come in time.");
            break;
        }
    }
    for (int row = 0; row < task->count; row++)
        convert(task, &task->inputs[row], out + (size_t)row * count, count);
    task->read += count;
    *read = count;
    return status;
}

/* Reads and clears the device's latched overloads. They cover all samples acquired since the
 * last call, read or not.
 */
static bool latch_overloads(Task *task) {
    bool any = false;
    for (Input *input = task->inputs; input < task->inputs + task->count; input++) {
        const Line *line = find_line("overload", input->name, NULL);
        input->overloaded = line && line->number[0] < task->acquired &&
                            line->number[1] >= task->overload_checked;
        any |= input->overloaded;
    }
    task->overload_checked = task->acquired;
    task->overload_asked = true;
    return any;
}

static int get_read(Task *task, int attribute, va_list arguments) {
    if (attribute == 0x217B) return PUT(uint32_t, task->count);
    CHECK(advance(task));
    if (attribute == 0x1223) return PUT(uint32_t, task->acquired - task->read);
    char names[TEXT] = "";
    if (task->inputs[0].model->dsa) switch (attribute) {
    case 0x2174: return PUT(uint32_t, latch_overloads(task));
    case 0x2175:
        if (!task->overload_asked) return fail(OVERLOAD_NOT_ASKED, "Ask first if there are any.");
        for (int i = 0; i < task->count; i++)
            if (task->inputs[i].overloaded) append_name(names, task->inputs[i].name);
        return put_string(names, arguments);
    }
    return fail(NOT_IN_THIS_TASK, "Attribute %#x does not apply to this task.", attribute);
}

int DAQmxGetReadAttribute(Task *task, int attribute, ...) {
    FORWARD(get_read(task, attribute, arguments));
}
