function mpc = feeder
% A made-up feeder in kW and ohms.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  10 3   0  0 0 0   1 1 0 20 1 1.1 0.9;
  20 1 100 50 0 0   1 1 0 20 1 1.1 0.9;
  30 1 200 80 0 0.1 1 1 0 20 1 1.1 0.9;
  40 1 300 90 0 0   1 1 0 20 1 1.1 0.9;
];
mpc.gen = [10 0 0 10 -10 1.02 10 1 10 0];
mpc.branch = [
  10 20 4 8 0.001 2 0 0 0 0 1 -360 360;
  20 10 4 8 0     2 0 0 0 0 1 -360 360;
  20 30 2 2 0     0 0 0 0 0 1 -360 360;
  20 40 2 2 0     0 0 0 0 0 1 -360 360;
  30 40 2 2 0     0 0 0 0 0 0 -360 360;
];
define_constants;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
