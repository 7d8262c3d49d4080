#include "machine.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define FPU_ACCESS REGISTER(0xE000ED88)
#define ENABLE_INTERRUPTS REGISTER(0xE000E100)
#define CLEAR_PENDING REGISTER(0xE000E280)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_INTERRUPTS REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 };
enum { WELL = 0x20026, BADLY = 0x20023, UNUSED = 0x5A5A5A5A, MOST_STACK_WORDS = 16384 };

extern uint32_t data_in_flash[], data_start[], data_end[], zeros_end[], stack_top[];
extern void (*constructors_start[])(void), (*constructors_end[])(void);
int main(void);

static uint32_t input, output;

/* Arm's semihosting: a breakpoint that the emulator answers. */
static uint32_t ask(uint32_t what, const void *argument)
{
  register uint32_t r0 __asm__("r0") = what;
  register const void *r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
  return r0;
}

static void transfer(uint32_t what, uint32_t file, uint32_t address, uint32_t size)
{
  while (size) {
    const uint32_t left = ask(what, (uint32_t[]){file, address, size});
    if (left >= size) ask(EXIT, (void *)WELL);
    address += size - left;
    size = left;
  }
}

void host_read(void *data, uint32_t size) { transfer(READ, input, (uint32_t)data, size); }
void host_write(const void *data, uint32_t size) { transfer(WRITE, output, (uint32_t)data, size); }

/* The timer counts down at 25 MHz, and an instruction takes a nanosecond. */
uint32_t instructions(void) { return 40 * ~TIMER_VALUE; }

uint32_t stack_used(void)
{
  const uint32_t *lowest = (uint32_t *)((uint32_t)stack_top - 4 * MOST_STACK_WORDS);
  while (*lowest == UNUSED) lowest++;
  return (uint32_t)stack_top - (uint32_t)lowest;
}

uint8_t uart_read(void)
{
  /* Its interrupt is masked, and only ends the sleep. */
  while (!(UART_STATE & 2)) __asm__ volatile("wfi");
  UART_INTERRUPTS = 2;
  CLEAR_PENDING = 1;
  return (uint8_t)UART_DATA;
}

void uart_write(uint8_t byte)
{
  while (UART_STATE & 1) continue;
  UART_DATA = byte;
}

void reset(void)
{
  FPU_ACCESS |= 0xFu << 20;
  for (uint32_t *to = data_start, *from = data_in_flash; to < zeros_end; to++)
    *to = to < data_end ? *from++ : 0;
  for (uint32_t word = 64; word <= MOST_STACK_WORDS; word++)
    REGISTER((uint32_t)stack_top - 4 * word) = UNUSED;
  TIMER_VALUE = TIMER_RELOAD = ~0u;
  TIMER_CONTROL = 1;
  UART_DIVIDER = 50;
  UART_CONTROL = 1 | 2 | 8;
  __asm__ volatile("cpsid i");
  ENABLE_INTERRUPTS = 1;
  (void)UART_DATA; /* Only a read makes qemu look for input. */
  input = ask(OPEN, (uint32_t[]){(uint32_t)"/dev/stdin", 1, 10});
  output = ask(OPEN, (uint32_t[]){(uint32_t)"/dev/stdout", 5, 11});
  for (void (**each)(void) = constructors_start; each < constructors_end; each++) (*each)();
  main();
}

static void fault(void) { ask(EXIT, (void *)BADLY); }

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t *stack;
  void (*handlers[6])(void);
} vectors = {stack_top, {reset, fault, fault, fault, fault, fault}};
