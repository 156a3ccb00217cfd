#include <linux/module.h>

MODULE_DESCRIPTION("A module that does nothing");
MODULE_LICENSE("Dual MIT/GPL");
