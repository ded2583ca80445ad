function mpc = grid
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 16 1 1.125 0.875; 2 1 4 0 0 0 1 1 0 16 1 1.125 0.875];
mpc.gen = [1 0 0 8 -8 1 1 1 16 0];
mpc.branch = [1 2 0.0009765625 0.0009765625 0 8 10 12 0 0 1 -30 30];
mpc.gencost = [2 0 0 3 5 30 0];
