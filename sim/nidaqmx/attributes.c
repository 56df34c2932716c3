/* The properties of a task, its timing, its buffer and its channels. */
#include "standin.h"

enum { COUPLING_AC = 10045, COUPLING_DC = 10050, SAMPLE_PERIODS = 10286, SECONDS = 10364 };

static int unknown(int attribute) {
    return fail(NOT_IN_THIS_TASK, "Attribute %#x does not apply to this task.", attribute);
}

static Input *find_channel(Task *task, const char *name) {
    for (int i = 0; i < task->count; i++)
        if (!strcasecmp(task->inputs[i].name, name)) return &task->inputs[i];
    return NULL;
}

static int get_task(Task *task, int attribute, va_list arguments) {
    char names[TEXT] = "";
    switch (attribute) {
    case 0x1276: return put_string("stand-in task", arguments); /* Name */
    case 0x2181: return PUT(uint32_t, task->count);
    case 0x1273: /* Channel names */
        for (int i = 0; i < task->count; i++) append_name(names, task->inputs[i].name);
        return put_string(names, arguments);
    }
    return unknown(attribute);
}

static int get_timing(Task *task, int attribute, va_list arguments) {
    CHECK(verify(task));
    switch (attribute) {
    case 0x1344: return PUT(double, task->rate_hz);
    case 0x22C8: return PUT(double, task->max_rate_hz);
    }
    return unknown(attribute);
}

/* The convert rate belongs to a device, so a task with several, or a chassis, must name one. */
static int get_convert_rate(Task *task, const char *device, int attribute, va_list arguments) {
    CHECK(verify(task));
    for (Input *input = task->inputs; input < task->inputs + task->count; input++)
        if (attribute == 0x1848 && input->convert_hz && !strcasecmp(input->device, device))
            return PUT(double, input->convert_hz);
    return unknown(attribute);
}

static int set_convert_rate(Task *task, const char *device, int attribute, va_list arguments) {
    double rate_hz = va_arg(arguments, double);
    bool found = false;
    for (Input *input = task->inputs; input < task->inputs + task->count; input++) {
        if (attribute != 0x1848 || input->model->converter != MULTIPLEXED) continue;
        if (strcasecmp(input->device, device)) continue;
        input->asked_convert_hz = rate_hz;
        found = true;
    }
    return found ? OK : unknown(attribute);
}

static const char *only_device(const Task *task) {
    if (task->inputs[0].model->c_series) return "";
    for (int i = 1; i < task->count; i++)
        if (strcasecmp(task->inputs[i].device, task->inputs[0].device)) return "";
    return task->inputs[0].device;
}

static int get_channel(Task *task, const char *name, int attribute, va_list arguments) {
    const Input *input = find_channel(task, name);
    if (!input) return fail(NOT_IN_TASK, "%s is not in the task.", name);
    CHECK(verify(task));
    const Model *model = input->model;
    double delay_s = model->delay_samples / task->rate_hz + model->delay_s;
    switch (attribute) {
    case 0x17DD: return PUT(double, input->range);
    case 0x17DE: return PUT(double, -input->range);
    case 0x0064: return PUT(int32_t, input->ac_coupled ? COUPLING_AC : COUPLING_DC);
    }
    if (model->alias_rejection && attribute == 0x2294) return PUT(uint32_t, input->rejects_aliases);
    if (model->dsa || find_line("tells_delay", input->device, NULL)) switch (attribute) {
    case 0x2FED: return PUT(double, model->dsa ? delay_s * task->rate_hz : delay_s);
    case 0x3071: return PUT(int32_t, model->dsa ? SAMPLE_PERIODS : SECONDS);
    }
    if (model->dsa && attribute == 0x2FBD) return PUT(uint32_t, input->delay_removed);
    return unknown(attribute);
}

static int set_channel(Task *task, const char *name, int attribute, va_list arguments) {
    Input *input = find_channel(task, name);
    if (!input) return fail(NOT_IN_TASK, "%s is not in the task.", name);
    int value = va_arg(arguments, int);
    if (input->model->dsa && attribute == 0x2FBD) {
        input->delay_removed = value;
        return OK;
    }
    if (input->model->alias_rejection && attribute == 0x2294) {
        input->rejects_aliases = value;
        return OK;
    }
    if (attribute != 0x0064) return unknown(attribute);
    if (!(input->model->couplings & (value == COUPLING_AC ? AC : DC)))
        return fail(INVALID_VALUE, "Unsupported value.\nProperty: DAQmx_AI_Coupling");
    input->ac_coupled = value == COUPLING_AC;
    return OK;
}

static int set_buffer(Task *task, int attribute, va_list arguments) {
    if (attribute != 0x186C) return unknown(attribute);
    task->buffer = va_arg(arguments, uint32_t);
    return OK;
}

int DAQmxGetTaskAttribute(Task *task, int attribute, ...) {
    FORWARD(get_task(task, attribute, arguments));
}

int DAQmxGetTimingAttribute(Task *task, int attribute, ...) {
    FORWARD(attribute == 0x1848 ? get_convert_rate(task, only_device(task), attribute, arguments)
                                : get_timing(task, attribute, arguments));
}

int DAQmxSetTimingAttribute(Task *task, int attribute, ...) {
    FORWARD(set_convert_rate(task, only_device(task), attribute, arguments));
}

int DAQmxGetTimingAttributeEx(Task *task, const char *device, int attribute, ...) {
    FORWARD(get_convert_rate(task, device, attribute, arguments));
}

int DAQmxSetTimingAttributeEx(Task *task, const char *device, int attribute, ...) {
    FORWARD(set_convert_rate(task, device, attribute, arguments));
}

int DAQmxGetChanAttribute(Task *task, const char *name, int attribute, ...) {
    FORWARD(get_channel(task, name, attribute, arguments));
}

int DAQmxSetChanAttribute(Task *task, const char *name, int attribute, ...) {
    FORWARD(set_channel(task, name, attribute, arguments));
}

int DAQmxSetBufferAttribute(Task *task, int attribute, ...) {
    FORWARD(set_buffer(task, attribute, arguments));
}
