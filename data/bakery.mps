* The most that a day's flour and oven time can earn: 190, from 30 loaves and 20 cakes.
NAME          BAKERY
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  FLOUR
 L  OVEN
COLUMNS
    LOAVES    PROFIT    3              FLOUR     2
    LOAVES    OVEN      1
    CAKES     PROFIT    5              FLOUR     1
    CAKES     OVEN      3
RHS
    RHS       FLOUR     80             OVEN      90
BOUNDS
 UP BND       CAKES     25
ENDATA
