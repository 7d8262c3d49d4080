/* What a program on the emulated Cortex-M4F can ask of its machine. */
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Read qemu's standard input and write its output. The program ends with that input. */
void host_read(void *data, uint32_t size);
void host_write(const void *data, uint32_t size);

/* The instructions so far, to the nearest 40, if qemu runs with -icount shift=0. */
uint32_t instructions(void);

/* The most bytes of stack that have been used. */
uint32_t stack_used(void);

/* These wait for the first UART. */
uint8_t uart_read(void);
void uart_write(uint8_t byte);

#ifdef __cplusplus
}
#endif
